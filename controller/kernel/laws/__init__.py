"""The laws that come with settle. Each is one file, and the loop names none of them."""
