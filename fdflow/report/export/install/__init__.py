"""The installers' pack: one printable file, with a page for each site."""
