"""Where random bits come from, and the draws that are made of them."""
