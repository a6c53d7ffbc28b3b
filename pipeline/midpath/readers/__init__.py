"""Reading graphs, node tables and changes from files and from objects in memory."""
