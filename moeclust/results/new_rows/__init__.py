"""A fit applied to the user's rows: finding its columns in them, predicting and drawing."""
