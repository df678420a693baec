"""Files that are not text: zip archives, Excel workbooks and Parquet."""
