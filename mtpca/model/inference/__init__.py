"""What fixed parameters say about rows: their scores, their likelihood and their missing cells."""
