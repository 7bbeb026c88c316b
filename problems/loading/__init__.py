"""Problems by name: files, and the catalogue."""
