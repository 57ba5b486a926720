"""The gRPC servers, which translate between messages and the federation's functions."""
