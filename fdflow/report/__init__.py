"""What people read: the report, exports and dashboard."""
