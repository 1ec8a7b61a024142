"""The concentrator's web page and its JSON API. See docs/web.md."""
