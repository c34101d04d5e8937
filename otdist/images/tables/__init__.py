"""Text files as people and spreadsheets save them: encodings, separators, headers, numbers."""
