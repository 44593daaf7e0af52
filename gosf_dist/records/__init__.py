"""What the analyses found, as plain data that reports and archives are made from."""
