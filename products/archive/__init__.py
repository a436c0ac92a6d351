"""A nightly archive: its folders, dataset, trends and index."""
