"""What inline and queued solves share: records, plans, batches and prepared matrices."""
