"""All that the loop does only now and then: instructions, and steering without the law."""
