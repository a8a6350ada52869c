"""What users pass, checked and put in one plain form."""
