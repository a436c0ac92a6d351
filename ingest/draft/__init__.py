"""A first profile, from a team's own files."""

from .profile import draft_profile, make_draft

__all__ = ["draft_profile", "make_draft"]
