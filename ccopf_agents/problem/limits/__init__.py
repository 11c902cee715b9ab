"""The limits on network values. Each comes into force only once it is violated."""
