"""From a table of sites to antennas on the map."""
