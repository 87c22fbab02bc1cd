"""How the classes differ in other variables, without letting those move the classes."""
