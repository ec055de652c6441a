"""Blocking by BGP, through the user's GoBGP. The store holds what is proposed, approved and announced."""
