"""The modules of the page's script. `npm run check` checks their types and their style."""
