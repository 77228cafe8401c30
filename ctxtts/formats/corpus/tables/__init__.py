"""Tables as people save them: their cells, what each column holds, and which columns are wanted."""
