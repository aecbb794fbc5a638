"""CSV files, xlsx workbooks and data frames, as people save them."""
