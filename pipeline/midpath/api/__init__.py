"""The public functions, one for each question, with their result and what they share."""
