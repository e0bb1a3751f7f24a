"""The analyses that follow the fit in Cordes & Chernoff."""
