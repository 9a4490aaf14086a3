"""All of the controller that is compiled: the loop, its checks and the laws."""
