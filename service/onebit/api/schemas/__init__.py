"""The bodies of requests and replies. They name the types of generated SDKs."""
