"""From files and arrays to checked `Images`. The way in is `reading`.

1. `sources` finds the files or arrays that the user has named.
2. A reader in `formats` describes each as a `stack.Stack`, with help from `arrays` and `tables`.
3. `align` turns each stack to a common frame, and `placing` gives its images their support.
4. `prepare` turns the raw pixels into masses, and `pixels` says which values are refused.
5. `collecting` gathers the results, with their names and `labels`, into a `dataset.ImageSet`.
"""
