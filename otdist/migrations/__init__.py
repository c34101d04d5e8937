"""What it takes to open the data that users stored in older forms.

Each module stands in the order of imports just where its own subject does:

- `pickles` gives the classes in pickled transformers the addresses that they had.
- `wrong_cells` finds the cells of a format-1 store that `verify` must compute again.
- `formats` translates the manifests of formats 1 and 2 into today's.

A store without a record of its input files is known by `store.input_record.recorded_files`.
"""
