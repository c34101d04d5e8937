"""The methods of Lin, Ho and Jordan (2022), one in each module, for one pair at a time.

The algorithms are numbered as in that paper.
"""
