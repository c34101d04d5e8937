"""Where images come from: files, folders, archives, S3, samples and Python objects."""
