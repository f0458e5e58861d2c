"""From images to heights: interferograms, filters, unwrapping and reconstruction."""
