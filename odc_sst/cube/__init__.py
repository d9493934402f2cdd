"""Everything that touches the Open Data Cube: the index, eo3 documents and COGs."""
