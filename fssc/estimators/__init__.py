"""scikit-learn clusterers and transformers."""
