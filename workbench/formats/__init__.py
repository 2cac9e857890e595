"""From files and objects to a ``Draft``, which ``load_network`` completes. docs/formats.md describes each format."""
