"""The one reader of tables as people really have them."""
