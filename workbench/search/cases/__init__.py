"""Problems that fall into weighted cases: a mixture, or a network given which routers have failed."""
