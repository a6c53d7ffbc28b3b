"""One public function per question; each picks a sampler and a rule."""
