"""The RQ worker, its task and its supervisor."""
