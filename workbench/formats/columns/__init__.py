"""Which role a titled column plays, and what an unread one may hold."""
