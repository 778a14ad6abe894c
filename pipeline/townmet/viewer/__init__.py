"""A read-only web page on an archive. Its scripts and styles are in `page/`."""
