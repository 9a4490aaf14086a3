"""`settle analyze`: judge a stored run or another instrument's trace, and draw it."""
