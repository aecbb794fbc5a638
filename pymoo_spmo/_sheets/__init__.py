"""CSV files and workbooks as people save them, whatever problem they are for."""
