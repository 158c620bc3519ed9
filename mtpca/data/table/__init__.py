"""Frames in, encoded rows out: the only part of the package that knows of labels.

`sources` wraps a user's table, `profile` summarises its columns, `rules` chooses their families,
`schema` records the choice, and `encoding` and `decoding` translate cells in each direction.
"""
