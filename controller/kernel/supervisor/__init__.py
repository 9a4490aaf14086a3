"""All that the loop does only now and then: the state machine, and steering without the law."""
