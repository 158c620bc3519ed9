"""Each column's family and levels.

`declaration` holds what the user said, and `reading` what the values settle. The rest is a comparison of
likelihoods given the `others`: between `number_families`, and between `level_orders`.
"""
