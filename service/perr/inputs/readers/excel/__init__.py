"""Excel workbooks: xlsx, in its usual and its Strict form, and xlsb."""
