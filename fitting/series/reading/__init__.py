"""Users' files of counts, read into tables."""
