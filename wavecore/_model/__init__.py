"""The model language: text and files in, an expression graph out."""
