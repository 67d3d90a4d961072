"""Reading the topic: offsets, corrupt batches, and faults that aiokafka does not report."""
