"""`--by`: the same work for each group of a file's rows."""
