"""First partitions and their reallocation (the paper's Section 4.1). Labels count from 0."""
