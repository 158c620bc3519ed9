"""Users' files in, as people save them; results and saved models out, whole or not at all."""
