"""Planning with sectors. A *cell* is a sector with its clients, or a pair of dishes."""
