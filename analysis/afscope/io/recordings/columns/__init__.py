"""The one reader of recordings that come as columns: text, arrays and Parquet."""
