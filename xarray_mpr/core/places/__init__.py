"""What the fit and the std must allow for where cells differ, and couplings that follow the field."""
